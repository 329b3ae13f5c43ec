import click


@click.command()
def forecast() -> None: ...
