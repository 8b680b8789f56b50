"""Everything about a run that follows from its scenario alone."""

import functools

from ...bus.clock import to_ns
from ...nodes.exchange.patterns import PATTERNS, Pattern, Settings
from ...nodes.maths.filters.cautious import Cautious
from ...nodes.maths.filters.filter import IMM, Filter
from ...nodes.maths.fusion.rule import Rule
from ...nodes.maths.fusion.setup import Setup, Source
from ...nodes.maths.models.model import Model
from ..errors import choices
from ..scenario.base import Mistake, under
from ..scenario.plugins import RULE
from ..scenario.spec import Spec
from .classes import UserClasses
from .data import DataFiles
from .models import build_model, build_registered, build_sensor
from .sources import file_source, own_source, user_source

USUAL_CUTOFF = 100.0  # metres; `cutoff.py` says where it serves
SMOOTHED = ".smoothed"


class Plan:
    """The models, sensors, sources and centres of a scenario, as the nodes know them."""

    def __init__(self, spec: Spec, classes: UserClasses, data: DataFiles | None = None) -> None:
        self.spec, self.classes, self.folder = spec, classes, classes.folder
        self.data = data or DataFiles(spec)
        self.dims = spec.dims or 2
        self.end = to_ns(spec.duration or 0)
        self.models = {name: self._model(name) for name in spec.models}
        self.sensors = {
            name: build_sensor(name, table, self.dims) for name, table in spec.sensors.items()
        }
        for name, table in spec.registrations.items():
            self.sensors[name] = build_registered(name, table, self.sensors[table.sensors[0]])
        self.trackers = {name: self._tracker(name) for name in spec.trackers}
        self.setups = {name: self._setup(name) for name in spec.centres}
        self.patterns = {name: self._pattern(name) for name in spec.centres}
        self.rules = functools.cache(self._rules)
        self.needs = functools.cache(self._needs)

    @functools.cached_property
    def grid(self) -> range:
        """The instants that are scored."""
        every = to_ns(self.spec.score_every)
        return range(-(-to_ns(self.spec.settle) // every) * every, self.end + 1, every)

    def estimators(self) -> dict[str, tuple[str, Model]]:
        """Each estimator's node and model."""
        found = {name: (name, tracker.model) for name, tracker in self.trackers.items()}
        found |= {
            name + SMOOTHED: found[name] for name, t in self.spec.trackers.items() if t.smooth
        }
        for name, centre in self.spec.centres.items():
            found |= {f"{name}.{rule}": (name, self.setups[name].model) for rule in centre.rules}
        return found

    def labelled(self, node: str) -> bool:
        """Whether a tracker's or a centre's track numbers are those of the targets."""
        names = self.spec.centres[node].trackers if node in self.spec.centres else [node]
        return all(self.trackers[name].labelled for name in names)

    def sees_all(self, tracker: str) -> bool:
        """Whether every scan that is not empty updates every one of the tracker's tracks."""
        spec, table, source = self.spec, self.spec.trackers[tracker], self.trackers[tracker]
        lives = {(t.start, t.end, t.file) for t in spec.targets.values()}
        together = len(lives) <= 1 and not any("target" in t.columns for t in spec.targets.values())

        def whole(name: str) -> bool:
            sensor = spec.sensors[name]
            if sensor.file:
                return "target" not in sensor.columns and not sensor.exclude
            return together and self.sensors[name].view.sees_all and not sensor.exclude

        return (
            self.labelled(tracker)
            and "history" in source.offers
            and any(sensor.measure.locates for sensor in source.sensors)
            and not table.delete_after
            and all(map(whole, spec.behind(table.sensors)))
        )

    @property
    def gospa_cutoff(self) -> float | None:
        """None where GOSPA is not wanted: no target can be missed or made up, and nobody asked.

        Loading states the default in the scenario. A recording that has none used the usual one.
        """
        if self.spec.gospa_cutoff:
            return self.spec.gospa_cutoff
        return None if all(map(self.sees_all, self.trackers)) else USUAL_CUTOFF

    def bias_names(self, registration: str) -> list[str]:
        """Of what a registration node estimates, in order."""
        table = self.spec.registrations[registration]
        own = self.sensors[table.sensors[0]].measure.names
        parts = ["yaw", "pitch", "roll"] if table.method == "rotational" else own
        return [f"{sensor}.{part}" for sensor in table.sensors for part in parts if table.correct]

    def interval(self, centre: str) -> int:
        """The slowest tracker's interval."""
        return max(tracker.interval for tracker in self.setups[centre].trackers)

    def filter_of(self, node: str) -> Filter:
        """What predicts a node's tracks. A centre with no `model` takes its first tracker's."""
        if node in self.trackers:
            return self.trackers[node].filter
        setup = self.setups[node]
        own = self.spec.centres[node].model
        predictor = IMM(setup.model) if own else _first_cartesian(setup.trackers).filter
        unsure = any(isinstance(source.filter, Cautious) for source in setup.trackers)
        return Cautious(predictor) if unsure and not isinstance(predictor, Cautious) else predictor

    def make_rules(self, centre: str) -> dict[str, Rule]:
        """A new instance of each of a centre's rules, by name."""
        return {name: self.make_rule(centre, name) for name in self.rules(centre)}

    def make_rule(self, centre: str, name: str) -> Rule:
        """Of the centre's `options`, each rule gets those that it has."""
        kinds, options = self.rules(centre), self.spec.centres[centre].options or {}
        with under(f"centres.{centre}"):
            for key in options:
                if not any(RULE.takes(kind, key) for kind in kinds.values()):
                    known = choices(key, [o for k in kinds.values() for o in RULE.options(k)])
                    raise Mistake(f"options.{key}", f"none of the rules has this option; {known}")
            own = {key: value for key, value in options.items() if RULE.takes(kinds[name], key)}
            arguments = RULE.arguments(kinds[name], own)
            with under("rules"):
                return RULE.make(kinds[name], (self.setups[centre],), arguments)

    def _rules(self, centre: str) -> dict[str, type[Rule]]:
        key, names = f"centres.{centre}.rules", self.spec.centres[centre].rules
        return {name: RULE.find(key, name, self.classes) for name in names}

    def _needs(self, centre: str) -> dict[str, frozenset[str]]:
        to_associate = () if self.labelled(centre) else ("covariance",)
        rules = self.make_rules(centre).items()
        return {name: frozenset((*rule.needs, *to_associate)) for name, rule in rules}

    def _model(self, name: str) -> Model:
        with under(f"models.{name}"):
            return build_model(self.spec.models[name], self.dims)

    def _tracker(self, name: str) -> Source:
        table = self.spec.trackers[name]
        model, sensors = self.models[table.model], [self.sensors[name] for name in table.sensors]
        if table.file:
            return file_source(name, table, model)
        if table.tracker:
            return user_source(name, table, model, sensors)
        with under(f"trackers.{name}"):
            assumed_range = self.spec.models[table.model].range
            return own_source(name, table, model, assumed_range, sensors, self.classes)

    def _setup(self, name: str) -> Setup:
        table = self.spec.centres[name]
        trackers = tuple(self.trackers[tracker] for tracker in table.trackers)
        model = self.models[table.model] if table.model else _first_cartesian(trackers).model
        return Setup(model, trackers, all(map(self.sees_all, table.trackers)))

    def _pattern(self, name: str) -> Pattern:
        table = self.spec.centres[name]
        period, deadline, silence = (
            None if seconds is None else to_ns(seconds)
            for seconds in (table.period, table.deadline, table.max_silence)
        )
        settings = Settings(
            len(table.trackers),
            self.interval(name),
            table.every,
            period,
            deadline,
            table.threshold,
            silence,
        )
        return PATTERNS[table.pattern](settings)


def _first_cartesian(sources: tuple[Source, ...]) -> Source:
    return min(sources, key=lambda source: source.model.angular)
