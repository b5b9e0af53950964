fn main() -> std::process::ExitCode {
    gstlosslab::internals::main()
}
