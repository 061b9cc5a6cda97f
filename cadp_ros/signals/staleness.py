"""Whether readings that were not taken at their sample's time still fit the declared noise."""

from math import remainder, tau

from ..config.settings import Settings
from .sampling import Sample

NEGLIGIBLE = 0.05  # samples of age that count as none
SAME_READING = 0.25  # samples; readings that lie closer are one that was held
OUT_OF_STEP = 1.5  # samples of age that phase and delay explain, in a topic that is not slow
CALM = 200  # samples within the noise that end a fault
HEADROOM = 2  # of the advice over the largest error so far, so that its words seldom change


def bounded(value: float) -> float:
    """Clip a wild value, so that no arithmetic on it overflows."""
    return max(-1e100, min(value, 1e100))


class Staleness:
    """Takes an entry's error as its age times the slope between its last two readings."""

    def __init__(self, settings: Settings) -> None:
        self._names, self._period = settings.states, settings.sample_time
        self._noise = settings.values["noise.measurement"].tolist()
        self._angles = set(settings.frame.angles.tolist())
        self._readings: dict[int, tuple[float, float]] = {}  # the time and the value
        self._slopes: dict[int, float] = {}
        self._advice: dict[int, float] = {}
        self._oldest, self._calm = 0.0, 0
        self._is_mistimed = False  # the samples as a whole are, and not just some of their parts
        self._is_lenient = settings.values["safety.region"] == "ellipsoid"
        self.fault = ""

    @property
    def spoils_data(self) -> bool:
        """Under ellipsoids, topics that are merely out of step void only the guarantee."""
        is_excused = self._is_lenient and self._oldest < OUT_OF_STEP * self._period
        return bool(self.fault) and not is_excused

    def add(self, sample: Sample) -> None:
        self._calm += 1
        ages = sample.ages
        if sample.mistiming:
            self._is_mistimed, ages = True, ages or (0.0,) * len(self._names)
        for entry, age in enumerate(ages):
            self._follow(entry, sample.time - age, sample.values[entry])
            offset = abs(age) + sample.mistiming
            error = offset * abs(self._slopes.get(entry, 0))
            if offset > NEGLIGIBLE * self._period and error > self._noise[entry]:
                self._calm, self._oldest = 0, max(self._oldest, offset)
                if error + self._noise[entry] > self._advice.get(entry, 0):
                    self._advice[entry] = HEADROOM * error + self._noise[entry]
                    self.fault = self._in_words()
        if self.fault and self._calm > CALM:
            self.fault, self._advice, self._oldest = "", {}, 0.0

    def _follow(self, entry: int, time: float, value: float) -> None:
        then, before = self._readings.setdefault(entry, (time, value))
        if abs(time - then) > SAME_READING * self._period:
            change = bounded(value - before)
            change = remainder(change, tau) if entry in self._angles else change
            self._slopes[entry] = change / (time - then) if time > then else 0.0
            self._readings[entry] = time, value

    def _in_words(self) -> str:
        names = ", ".join(self._names[entry] for entry in sorted(self._advice))
        needed = ", ".join(f"{self._advice.get(k, n):.2g}" for k, n in enumerate(self._noise))
        anchor, cure = "the rest of the state", "faster or in step"
        if self._is_mistimed:
            anchor = (
                "their samples' times, since they come faster than sample_time and off its beat"
            )
            cure = f"at {1 / self._period:.4g} Hz or a whole multiple of that"
        return (
            f"readings of {names} are up to {1000 * self._oldest:.1f} ms from {anchor}, and change "
            f"by more than noise.measurement in that time; publish them {cure}, or declare "
            f"noise.measurement: [{needed}] and run `cadp design` again"
        )
