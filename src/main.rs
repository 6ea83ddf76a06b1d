fn main() -> std::process::ExitCode {
    nuget_gateway::main()
}
