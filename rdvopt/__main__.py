from rdvopt.cli import main

main()
