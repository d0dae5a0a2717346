from normalize.cli.main import run

run()
