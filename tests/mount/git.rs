//! History brought in from git, and taken out to it.

use crate::support::{Mount, Team, scaled};

/// Starts a script in a repository outside the mount. `commit` takes a message, and makes each date a day later.
const GIT: &str = r#"top=$PWD; git init -q -b trunk $OUTSIDE/repo 2>/dev/null; cd $OUTSIDE/repo
git config user.name 'Committer'; git config user.email c@example.invalid
dated() { local at="$((1500000000 + 86400 * $(git rev-list --all --count))) +0200"; GIT_AUTHOR_DATE=$at GIT_COMMITTER_DATE=$at "$@"; }
commit() { git add -A; dated git commit -q --allow-empty --author 'Zoë Author <z@example.invalid>' -m "$1"; }
same() { rm -rf $OUTSIDE/out; cadfs export --git $top $OUTSIDE/out; git -C $OUTSIDE/out fsck --strict 2>&1; diff <(git show-ref) <(git -C $OUTSIDE/out show-ref); }
"#;

/// Makes branches, merges, tags, renames and changes of kind, as `$RANDOM` falls.
const RANDOM_HISTORY: &str = r#"names=(a b d/a d/b d/e/f 'g h'); commit Start
            clear() { rm -rf "$1"; for up in d d/e; do [[ $1 != $up/* || -d $up ]] || rm -f $up; done; mkdir -p "$(dirname "$1")"; }
            for step in {1..40}; do
 name=${names[RANDOM % 6]} other=${names[RANDOM % 6]} branch=b$((RANDOM % 3))
 case $((RANDOM % 10)) in
 0) git checkout -q $branch 2>/dev/null || git checkout -qb $branch ;;
 1) git checkout -q trunk; dated git merge -q --no-edit -X theirs $branch &>/dev/null || git reset -q --hard ;;
 2) git tag t$step; git branch -qD $branch &>/dev/null || true ;;
 3) rm -rf "$name" ;;
 4) if [[ -f $other && $name != "$other" ]]; then clear "$name"; mv "$other" "$name"; fi ;;
 5) if ((RANDOM % 2)); then rm -rf d; echo $step > d; elif [[ -f $name ]]; then chmod +x "$name"; fi ;;
 *) clear "$name"; seq $step 99 > "$name" ;;
 esac
 commit "Step $step"
            done
            git checkout -q trunk; git clean -qdf"#;

#[test]
fn authors_dates_messages_renames_tags_and_branches_come_in_and_go_out_with_the_same_ids() {
    let m = Mount::new();
    m.sh(&format!(
        r#"{GIT}
        mkdir lib; seq 100 > lib/a.v; echo x > $'caf\xe9 "q"\n'; ln -s lib/a.v link; echo true > run; chmod +x run; echo l > x~; commit First
        seq 101 > lib/a.v; commit $'Second\n\nWhy.'; git tag v1; dated git tag -a -m 'Sent to the fab' 2.0
        git checkout -qb feature/wide; git mv lib/a.v lib/b.v; commit Rename
        git checkout -qb topic trunk; rm run; mkdir run; echo 1 > run/file; commit 'A directory now'
        git checkout -q trunk; echo t > top; commit Top; commit Nothing; dated git merge -q --no-edit topic; git branch -qD topic
        git checkout -q --orphan pages; git rm -qrf .; echo p > index; commit Pages; git checkout -q trunk
        cadfs import --git . --into $top; same"#
    ));
    m.check(
        "
        $ ls -A lib run lib@v1
        lib:
        a.v

        lib@v1:
        a.v

        run:
        file
        $ TZ=UTC stat -c %y lib/a.v@2; cadfs log lib/a.v | grep -c 'Zoë Author'
        2017-07-15 02:40:00.000000000 +0000
        2
        $ cadfs show lib/a.v | grep -c -e Second -e Why
        2
        $ wc -l < lib/b.v@1; ls @pages
        100
        index
        $ cadfs ops > $OUTSIDE/ops; cadfs import --git $OUTSIDE/repo; cadfs ops | diff - $OUTSIDE/ops
        Imported 0 new commits as 0 versions.
        ...
        ",
    );
    m.rebuild_index();
    m.sh(&format!("{GIT} echo more > top; commit More; git checkout -q pages; commit Again; cadfs import --git . --into $top; same"));
    m.sh("echo mine > top; cadfs export --git . $OUTSIDE/again; cd $OUTSIDE/again; test $(cat top) = mine
          test $(git rev-parse HEAD^) = $(git -C ../repo rev-parse trunk); test -z \"$(git status --porcelain)\"");
    m.finish();
}

#[test]
fn random_histories_come_back_the_same() {
    for seed in 0..scaled(3, 40) {
        Mount::new().sh(&format!(
            r#"{GIT} RANDOM={seed}; {RANDOM_HISTORY}; cadfs import --git . --into $top; diff -r -x .git . $top; same"#
        ));
    }
}

#[test]
fn lfs_content_comes_in_where_it_is_present() {
    let m = Mount::new();
    let said = m.sh(&format!(
        "{GIT} git lfs install --local >&2; git lfs track '*.gds' >&2; seq 50000 > chip.gds; commit One
         find .git/lfs/objects -type f -delete; seq 60000 > chip.gds; commit Two; cadfs import --git . --into $top/chip
         cmp chip.gds $top/chip/chip.gds; grep -q 'oid sha256' $top/chip/chip.gds@1"
    ));
    assert!(said.contains("Kept 1 Git LFS pointer"), "{said}");
}

#[test]
fn an_import_that_is_killed_goes_on_where_it_stopped() {
    let m = Mount::new();
    m.sh(&format!(
        "{GIT} for n in {{1..150}}; do echo $n > count; commit $n; done
         cadfs import --git . --into $top &>/dev/null & until [[ -e $top/count@10 ]]; do sleep 0.001; done; kill -9 {}; fails wait $!",
        m.daemon()
    ));
    m.mount(&[]);
    assert!(m.numbers("count").len() < 150);
    m.sh(&format!("{GIT} cadfs import --git . --into $top; same"));
    assert_eq!(m.numbers("count").len(), 150);
}

#[test]
fn saves_contexts_and_labels_go_out_as_commits_branches_and_tags() {
    Mount::new().check(
        "
        $ mkdir ALU; echo 1 > ALU/a; cadfs label first; echo 2 > ALU/a; echo lock > ALU/.a.swp; mv ALU/a ALU/b
        $ cadfs context create wide; echo 3 > @wide/ALU/b; cadfs context create old; cadfs context pin old ALU/b@1
        $ cadfs export --git ALU $OUTSIDE/out; git() { command git -C $OUTSIDE/out \"$@\"; }
        $ git show first:a main:b wide:b old:b; git ls-tree --name-only main
        1
        2
        3
        1
        b
        $ cadfs import --git $OUTSIDE # fails
        cadfs: [..]
        Hint: [..]
        ",
    );
}

#[test]
fn every_commit_comes_in_as_git_checks_it_out_and_goes_out_clean() {
    let m = Mount::new();
    m.sh(&format!(
        r#"{GIT} mkdir sub; seq 3 | tee a.bat sub/b.txt later.v > plain; printf 'one\r\ntwo\r\n' > dos; commit Bare
           printf '*.bat eol=crlf\n*.rc text working-tree-encoding=UTF-16LE-BOM eol=crlf\n*.id ident\ndos text=auto\n' > .gitattributes
           printf '\xff\xfeh\0\xe9\0\r\0\n\0' > menu.rc; echo '$Id$' > stamp.id; commit Attributes 2>&1
           echo '*.txt text eol=crlf' > sub/.gitattributes; git mv later.v later.bat; commit More 2>&1
           git rm -q sub/.gitattributes; commit Fewer 2>&1
           for n in 0 1 2 3; do git tag t$n trunk~$n; done; cadfs import --git . --into $top; same
           for n in 0 1 2 3; do git clone -q -b t$n . ../t$n 2>&1; diff -r -x .git ../t$n $top/@t$n; done
           grep -c $'\r' $top/a.bat $top/@t1/sub/b.txt; test -z "$(git -C ../out status --porcelain)""#
    ));
    let said = m.sh(r"printf 'mixed\r\nends\n' > a.bat; printf 'crlf\r\n' > dos; cadfs export --git . ~/mine; git -C ~/mine status --porcelain; cmp menu.rc ~/mine/menu.rc; cmp dos ~/mine/dos");
    assert_eq!(said.lines().skip(1).collect::<Vec<_>>(), ["a.bat has other line ends in git, as its attributes ask"]);
}

#[test]
fn lfs_content_is_found_in_its_own_storage_and_replaces_its_pointer_once_fetched() {
    let said = Mount::new().sh(&format!(
        "{GIT} git config lfs.storage ../../large; git lfs install --local >&2; git lfs track '*.gds' >&2; seq 50000 > chip.gds; commit One
         git tag v1; mv ../large ../away; cadfs import --git . --into $top; grep -q 'oid sha256' $top/chip.gds
         rm -rf ../large; mv ../away ../large; cadfs import --git . --into $top; cmp chip.gds $top/chip.gds"
    ));
    assert!(said.contains("Replaced 1 Git LFS pointer") && said.contains("`v1` keeps its Git LFS pointers"), "{said}");
}

#[test]
fn a_deepened_clone_adds_its_new_commits_in_order_and_names_what_it_leaves() {
    let m = Mount::new();
    let said = m.sh(&format!(
        "{GIT} for n in 1 2 3 4; do echo $n > f; commit $n; done; git tag old trunk~3
         git clone -q --depth 2 file://$PWD ../shallow; cadfs import --git ../shallow --into $top
         git checkout -qb side trunk~2; echo s > g; commit Side; git checkout -q trunk; echo 5 > f; commit 5
         cd ../shallow; git fetch -q --unshallow --tags origin trunk side:side; git merge -q origin/trunk; cadfs import --git . --into $top"
    ));
    assert!(
        ["is shallow", "Left out 2 older commits", "Left out old,"].iter().all(|words| said.contains(words)),
        "{said}"
    );
    assert_eq!(m.sh("cat f@1 f@2 f @side/f @side/g; cat f@-1 f@-2"), "3\n4\n5\n2\ns\n4\n3\n");
}

#[test]
fn each_commit_of_a_random_history_becomes_a_check_in_with_its_tree_its_author_and_its_date() {
    for seed in 0..scaled(2, 30) {
        let team = Team::new(0, &["lead", "ann"]);
        let [lead, ann] = ["lead", "ann"].map(|role| team.join(role));
        lead.sh(&format!(
            "{GIT} RANDOM={seed}; {RANDOM_HISTORY}; cadfs import --git . --into $top; echo mine > $top/mine"
        ));
        let before = lead.tree("");
        team.lose_next_reply(true);
        lead.sh("cadfs checkin . --to project --history -m Mine || cadfs checkin . --to project --history -m Mine");
        assert!(lead.ctl("checkin . --to project --history").starts_with("project has every imported commit"));
        ann.sh("cadfs sync");
        assert_eq!([lead.tree(""), ann.tree("")], [before.clone(), before]);
        assert_eq!(lead.ctl("status"), "Context: default\n");
        let log = ann.json("log --db project");
        let (last, commits) = log.as_array().unwrap().split_last().unwrap();
        let due = lead.sh("git -C ~/repo rev-list --first-parent --reverse trunk -- . ");
        assert_eq!(
            Vec::from_iter(commits.iter().map(|checkin| checkin["original"]["commit"].as_str().unwrap())),
            Vec::from_iter(due.lines())
        );
        assert_eq!(
            [&last["message"], &commits[0]["author"], &commits[0]["original"]["author"]],
            ["Mine", "lead", "Zoë Author"]
        );
        for (id, number) in due.lines().zip(1..) {
            let top = ann.point.display();
            let time = lead.sh(&format!("cd ~/repo; git checkout -qf {id}; git clean -qdf; diff -r -x .git . {top}/@project:c{number}; TZ=UTC git log -1 --format=%ad --date=format-local:%FT%TZ"));
            assert_eq!(commits[number - 1]["original"]["time"], time.trim());
        }
    }
}

#[test]
fn a_history_goes_on_without_the_versions_that_have_been_purged() {
    let m = Mount::new();
    m.sh("git() { command git -C ~/old -c user.name=A -c user.email=a@example.invalid \"$@\"; }; mkdir ~/old; git init -q
          for text in one secret three; do echo $text | tee ~/old/f > ~/old/g; echo more >> ~/old/g; git add .; git commit -qm $text; done
          cadfs import --git ~/old; cadfs purge f@2; cadfs checkin . --to project --history");
    assert_eq!(m.sh("cat @project:c{1,2,3}/f @project:c2/g"), "one\none\nthree\nsecret\nmore\n");
    assert!(m.sh("cadfs export --git . ~/new").contains("Left out a version of f, which has been purged"));
}
