fn main() -> std::process::ExitCode {
    islet::run_cli()
}
