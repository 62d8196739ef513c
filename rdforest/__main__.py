from rdforest.cli import main

main()
