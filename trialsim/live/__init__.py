"""The live page: a local server, and the script that it serves."""
