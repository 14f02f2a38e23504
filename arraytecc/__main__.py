from arraytecc.cli import main

main()
