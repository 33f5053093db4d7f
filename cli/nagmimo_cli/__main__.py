from nagmimo_cli.main import main

main(prog_name="nagmimo")
