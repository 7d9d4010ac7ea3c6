fn main() -> std::process::ExitCode {
    telnetd::main()
}
