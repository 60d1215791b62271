"""One file a tool. Each imports its method only when run, so that every tool is listed whatever Python lacks."""
