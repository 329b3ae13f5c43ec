from imperfect.cli import main

main(prog_name="imperfect")
