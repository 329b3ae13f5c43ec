import click


@click.command()
def optimize() -> None: ...
