from tailcast._cli.main import main

main()
