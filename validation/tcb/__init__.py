"""The results in TCB and both topologies of TDI, held against the truth."""
