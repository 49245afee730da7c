//! Shell transcripts as tests.
//!
//! A line that starts with `$ ` is a command, and the lines after it are what it prints. It must succeed, or fail if
//! it ends in `# fails`. Output that is not shown is not checked. `[..]` matches any text in a line, and `...` any
//! lines. The mount is `/project`, its user is `designer`, and a time matches any time.

use super::Mount;

/// What became of one line.
pub struct Outcome {
    pub printed: String,
    pub has_succeeded: bool,
}

fn without_times(line: &str) -> String {
    let shape = b"0000-00-00T00:00:00";
    let fits = |(byte, wanted): (&u8, &u8)| byte == wanted || (*wanted == b'0' && byte.is_ascii_digit());
    match line.as_bytes().windows(shape.len()).position(|window| window.iter().zip(shape).all(fits)) {
        Some(at) => format!("{}TIME{}", &line[..at], without_times(&line[at + shape.len()..])),
        None => line.trim_end().to_owned(),
    }
}

fn line_matches(pattern: &str, line: &str) -> bool {
    let Some((start, rest)) = pattern.split_once("[..]") else { return pattern == line };
    line.strip_prefix(start)
        .is_some_and(|line| (0..=line.len()).filter_map(|at| line.get(at..)).any(|end| line_matches(rest, end)))
}

fn lines_match(patterns: &[String], lines: &[String]) -> bool {
    match patterns.split_first() {
        None => lines.is_empty(),
        Some((first, rest)) if first == "..." => (0..=lines.len()).any(|skip| lines_match(rest, &lines[skip..])),
        Some((first, rest)) => {
            lines.first().is_some_and(|line| line_matches(first, line)) && lines_match(rest, &lines[1..])
        }
    }
}

impl Mount {
    /// Runs one line, which may fail.
    pub fn attempt(&self, line: &str) -> Outcome {
        self.type_in(&[line]).remove(0)
    }

    /// Runs a transcript in one shell.
    #[track_caller]
    pub fn check(&self, transcript: &str) {
        let uid = nix::unistd::geteuid();
        let user = nix::unistd::User::from_uid(uid).unwrap().map_or(uid.to_string(), |user| user.name);
        let transcript = transcript.replace("/project", self.point.to_str().unwrap()).replace("designer", &user);
        let indent = transcript.lines().find_map(|line| line.find("$ ")).expect("a transcript has a command");
        let mut steps: Vec<(&str, Vec<String>)> = Vec::new();
        for line in transcript.trim_end().lines().map(|line| line.get(indent..).unwrap_or_default()) {
            match (line.strip_prefix("$ "), steps.last_mut()) {
                (Some(command), _) => steps.push((command, Vec::new())),
                (None, Some((_, expected))) => expected.push(without_times(line)),
                (None, None) => {}
            }
        }
        let outcomes = self.type_in(&Vec::from_iter(steps.iter().map(|(command, _)| *command)));
        for ((command, expected), Outcome { printed, has_succeeded }) in steps.into_iter().zip(outcomes) {
            let verdict = if has_succeeded { "succeeded" } else { "failed" };
            assert!(has_succeeded != command.ends_with("# fails"), "`{command}` {verdict}:\n{printed}");
            // The shell names itself and the line in front of its own errors.
            let plain = |line: &str| match line.strip_prefix("bash: line ").and_then(|rest| rest.split_once(": ")) {
                Some((_, message)) => format!("bash: {message}"),
                None => without_times(line),
            };
            let lines: Vec<_> = printed.lines().map(plain).collect();
            assert!(
                expected.is_empty() || lines_match(&expected, &lines),
                "`{command}` printed:\n{printed}\ninstead of:\n{}",
                expected.join("\n")
            );
        }
    }
}
