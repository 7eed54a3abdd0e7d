"""One module for each rule. Each has a `run(job)` that reads inputs and writes outputs."""
