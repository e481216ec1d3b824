"""The unit in which a campaign holds each output of its program."""

from typing import Any

from rcma_opt._cli.campaign.folder import Folder
from rcma_opt._cli.campaign.printed import Reading
from rcma_opt._cli.campaign.sheet import text_of
from rcma_opt._cli.campaign.study import Campaign, Row
from rcma_opt._cli.terminal import say


class Units:
    """Holds each output to its first unit.

    None is converted, since nobody knows in which one its limits were meant.
    """

    def __init__(self) -> None:
        self.first: dict[str, tuple[str, int]] = {}  # Each unit, and its trial's id.

    def look_up(self, campaign: Campaign, folder: Folder) -> None:
        """Find the units that are still unknown in what earlier trials have printed."""
        unknown = [name for name in campaign.needed if name not in self.first]
        for row in campaign.successes() if unknown else ():
            if any(row[name] and name not in self.first for name in unknown):
                self.learn(row, folder.reading(row["id"], campaign))

    def learn(self, row: Row, reading: Reading) -> None:
        """Take the units of a known trial's results, but for any that were amended."""
        for name, unit in reading.units.items():
            if row.get(name) == reading.outputs[name]:
                self.first.setdefault(name, (unit, row["id"]))

    def outputs(self, id: int, reading: Reading, campaign: Campaign) -> dict[str, Any]:
        """Return a trial's outputs, or raise if it cannot be compared with others.

        An output that is neither a goal nor a limit is kept as text if its unit
        differs.
        """
        outputs = dict(reading.outputs)
        for name, unit in reading.units.items():
            usual, source = self.first.setdefault(name, (unit, id))
            if unit != usual:
                outputs[name] = f"{text_of(outputs[name])} {unit or '(no unit)'}"
                change = (
                    f"The unit of {name} has changed: trial {id} gave {outputs[name]}, "
                    f"where trial {source} had {usual or 'none'}."
                )
                if name in campaign.needed:
                    raise ValueError(
                        f"{change} Have the program print one unit, and keep this "
                        "trial with rcma tell. If that word is no unit, give the "
                        "output a pattern that goes on past it."
                    )
                say(f"{change} It is kept as text.")
        return outputs
