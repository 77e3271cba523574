fn main() -> std::process::ExitCode {
    relmath::command_line()
}
