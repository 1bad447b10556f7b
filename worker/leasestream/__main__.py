from leasestream.cli import main

main()
