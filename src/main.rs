fn main() -> std::process::ExitCode {
    cadfs::main()
}
