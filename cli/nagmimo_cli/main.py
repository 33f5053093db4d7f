"""The entry point, and the exit status: 0 done, 1 a check failed, 2 bad input."""

import signal
import warnings
from typing import Any

import click

from nagmimo_cli import output
from nagmimo_cli.commands import (
    ber,
    bler,
    cosim,
    cost,
    detect,
    export,
    init,
    plan,
    receive,
    reproduce,
    simulator,
    sweep,
    synth,
    transmit,
    tune,
)


class _BadInput(click.ClickException):
    exit_code = 2


class _Interrupted(click.ClickException):
    exit_code = 128 + signal.SIGINT


class _Commands(click.Group):
    """Turns the errors that a user can mend into a message and a status."""

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except KeyboardInterrupt as interrupt:
            raise _Interrupted(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", [])])) from None
        except MemoryError:
            raise _BadInput("Out of memory. Use a smaller design, or fewer frames at a time.") from None
        except OSError as error:
            raise _BadInput(f"{error.filename or 'A file'}: {error.strerror or error}. Check the path.") from None
        except Exception as error:
            from nagmimo.errors import CheckError, InputError

            if isinstance(error, InputError):
                raise _BadInput(str(error)) from None
            if isinstance(error, CheckError):
                raise click.ClickException(str(error)) from None
            raise


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100, "show_default": True},
)
@click.version_option(package_name="nagmimo")
def main() -> None:
    """The Mini-NAG-MCMC detector for decentralized massive MIMO, from bit-true model to Verilog.

    One design file drives every command; `nagmimo init` writes one.
    """
    warnings.showwarning = lambda message, *where, **more: output.warn(message)


for module in (
    *(ber, bler, cosim, cost, detect, export, init, plan),
    *(receive, reproduce, simulator, sweep, synth, transmit, tune),
):
    main.add_command(module.command)
