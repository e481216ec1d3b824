"""Calibration problems in PEtab's format, simulated by libRoadRunner.

Only what the studied models use is read: no steady states, no priors, and normal noise.
"""

import re
from pathlib import Path

import numpy as np

from rcma_opt._core.extras import require


class Calibration:
    """A model, its data, and the bounds of its parameters on their own scales."""

    def __init__(self, folder: Path) -> None:
        pandas, runner = (
            require("pandas", "studies"),
            require("roadrunner", "calibrations"),
        )
        runner.Logger.setLevel(runner.Logger.LOG_FATAL)

        def table(prefix: str, index: int | None = 0):
            return pandas.read_csv(
                next(folder.glob(f"{prefix}*.tsv")), sep="\t", index_col=index
            )

        parameters, observables = table("parameters"), table("observables")
        conditions, data = (
            table("experimentalCondition"),
            table("measurementData", None),
        )
        self.model = runner.RoadRunner(
            _with_fixed_starts(next(folder.glob("*.xml")), self)
        )
        self.model.integrator.relative_tolerance = 1e-8
        self.model.integrator.absolute_tolerance = 1e-12
        self.model.integrator.maximum_num_steps = 5000
        free = parameters[parameters.estimate == 1]
        self.names, self.is_log = (
            [*free.index],
            (free.parameterScale == "log10").to_numpy(),
        )
        low, high = (
            np.where(self.is_log, np.log10(free[key]), free[key])
            for key in ("lowerBound", "upperBound")
        )
        self.bounds = np.column_stack([low, high])
        model = self.model.model
        self.constants = set(model.getGlobalParameterIds()) - self.assigned
        self.species = model.getFloatingSpeciesIds()
        self.values = {name: self.model[name] for name in self.constants}
        self.values |= parameters.nominalValue.to_dict()
        self.has_known_noise = data.noiseParameters.dtype.kind in "if"
        self.experiments = [
            _Experiment(self, conditions.loc[name], observables, rows)
            for name, rows in data.groupby("simulationConditionId")
        ]
        self.count = len(data)

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the negative log-likelihood, and the weighted residuals."""
        values = self.values | dict(
            zip(self.names, np.where(self.is_log, 10.0**x, x).tolist(), strict=True)
        )
        try:
            residuals, spreads = np.hstack(
                [each.run(values) for each in self.experiments]
            )
        except (RuntimeError, ArithmeticError):  # The solver has given up.
            return np.inf, np.full(self.count, np.inf)
        likelihood = (
            residuals @ residuals / 2 + np.log(spreads * np.sqrt(2 * np.pi)).sum()
        )
        return (likelihood if np.isfinite(likelihood) else np.inf), residuals


def _with_fixed_starts(path: Path, calibration: Calibration) -> str:
    """Take the initial assignments out of a model: a change would recompile it."""
    sbml = require("libsbml", "calibrations")
    document = sbml.readSBML(str(path))
    model = document.getModel()
    calibration.starts = {
        each.getSymbol(): _compiled(sbml.formulaToL3String(each.getMath()))
        for each in model.getListOfInitialAssignments()
    }
    calibration.assigned = {each.getVariable() for each in model.getListOfRules()}
    model.getListOfInitialAssignments().clear()
    return sbml.writeSBMLToString(document)


def _compiled(formula: object):
    return compile(str(formula).replace("^", "**").strip(), "formula", "eval")


def _value(formula, values: dict):
    return eval(formula, vars(np), values)


class _Experiment:
    """One condition: a simulation, and the measurements that it explains."""

    def __init__(self, calibration: Calibration, condition, observables, rows) -> None:
        self.calibration, self.times = calibration, np.union1d(0.0, rows.time)
        given = condition.drop("conditionName", errors="ignore").dropna()
        self.settings = {name: _compiled(each) for name, each in given.items()}
        self.settings |= {k: v for k, v in calibration.starts.items() if k not in given}
        self.series, outputs = [], set()
        for (name, *texts), part in rows.groupby(
            [key for key in ("observableId", "observableParameters") if key in rows],
            dropna=False,
        ):
            observable = observables.loc[name]
            formula = observable.observableFormula
            for i, text in enumerate(str(texts[0]).split(";") if texts else (), 1):
                formula = re.sub(rf"observableParameter{i}_\w+", text, formula)
            noise = part.noiseParameters.to_numpy()
            is_log = observable.get("observableTransformation") == "log10"
            curve, places = _compiled(formula), self.times.searchsorted(part.time)
            self.series.append(
                (curve, noise, is_log, places, part.measurement.to_numpy())
            )
            outputs |= {*curve.co_names} & {*calibration.species, *calibration.assigned}
        self.outputs = sorted(outputs)

    def run(self, values: dict) -> np.ndarray:
        """Return the weighted residuals, and each density's divisor."""
        calibration, values = self.calibration, dict(values)
        model = calibration.model
        model.reset()
        for name, formula in self.settings.items():
            values[name] = _value(formula, values)
        for name, value in values.items():
            if name in calibration.constants:
                model[name] = value
            elif name in calibration.species:
                model[f"[{name}]"] = value
        selections = [f"[{n}]" if n in calibration.species else n for n in self.outputs]
        course = np.asarray(model.simulate(times=self.times, selections=selections))
        values |= dict(zip(self.outputs, course.T, strict=True))
        parts = []
        for curve, noise, is_log, places, measured in self.series:
            simulated = _value(curve, values)[places]
            sigma = (
                noise
                if noise.dtype.kind in "if"
                else np.array([values[n] for n in noise])
            )
            if is_log:
                parts.append(
                    [
                        np.log10(simulated / measured) / sigma,
                        sigma * measured * np.log(10),
                    ]
                )
            else:
                parts.append([(simulated - measured) / sigma, sigma])
        return np.hstack(parts)
