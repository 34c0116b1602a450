extensions += {}
