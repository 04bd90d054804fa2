"""``ppgmon serve``."""

import typer

from ppgmon_services.cli.service_options import Config, DataDir, Host, Port

commands = typer.Typer()


@commands.command()
def serve(
    config: Config = None, data_dir: DataDir = None, host: Host = None, port: Port = None
) -> None:
    """Run the monitor, its API and the dashboard."""
    from ppgmon_services.api.server import check_port
    from ppgmon_services.cli.foreground import run_service
    from ppgmon_services.config.settings import load_settings
    from ppgmon_services.service import Service

    settings = load_settings(config, data_dir=data_dir, host=host, port=port)
    check_port(settings)
    service = Service(settings)

    def announce(url: str) -> None:
        print(f"ppgmon is ready at {url}", flush=True)
        if token := service.credentials.make_first_token():
            print(f"Admin token, shown only this once: {token}", flush=True)

    run_service(service, announce)
