"""Study -> Result. Nothing here reads a file or draws. docs/methods.md maps each equation to its function."""
