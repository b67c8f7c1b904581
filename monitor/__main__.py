"""`python -m monitor` is the `cardiostream` command."""

from monitor.cli import main

main()
