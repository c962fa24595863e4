//! The command-line client. It is built with the daemon, so that one install gives both.

fn main() -> std::process::ExitCode {
    rift_kv_ctl::main()
}
