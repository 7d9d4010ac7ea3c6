fn main() -> std::process::ExitCode {
    telnetd::telnet_login_main()
}
