"""From what the user gives to a Log. `read` has the steps in their order."""
