"""`python -m learned_odom` is the `learned-odom` command."""

from learned_odom.cli.main import main

main()
