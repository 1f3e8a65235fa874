"""What is refused or doubted in a scenario, and in which words."""
