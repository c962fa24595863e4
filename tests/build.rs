//! `#[ignore]` is decided when a test is compiled, so this tells the compiler about `RIFT_PYTHON`.

fn main() {
    println!("cargo::rustc-check-cfg=cfg(rift_python)");
    println!("cargo::rerun-if-env-changed=RIFT_PYTHON");
    if std::env::var_os("RIFT_PYTHON").is_some_and(|command| !command.is_empty()) {
        println!("cargo::rustc-cfg=rift_python");
    }
}
