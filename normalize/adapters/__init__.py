"""Chains in other libraries. Each module imports its library, and nothing else of ours imports one."""
