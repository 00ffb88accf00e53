"""Teaches a profile's networks, and measures them on the examples that were held back."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from volcodec.arrays import Array
from volcodec.coders.direct.descent import BATCH_STEPS
from volcodec.coders.direct.drafts import bits_of_examples, sample_count
from volcodec.coders.direct.learning import learn
from volcodec.coders.direct.network import Network, network_of
from volcodec.profiles.networks import Lesson, TrainedNetwork
from volcodec.profiles.profile import builtins
from volcodec.threads import ordered_map
from volcodec.training.examples import Examples

Reporter = Callable[[float], object]  # told the share of the work that has just been done

MIN_STEPS = 64  # to learn from
EPOCHS = 8  # more would learn the examples by heart
RATE = 0.002
FULL_RATE_BATCHES = 20_000  # a shorter descent takes smaller steps, and so stays nearer to where it started
CURVE_STEPS = 4096  # of the held-back examples, for each point of the learning curve


class _Course(NamedTuple):
    layout: int
    is_large: bool
    taught: Array
    held_back: Array

    @property
    def batches(self) -> int:
        return EPOCHS * len(self.taught) // BATCH_STEPS

    @property
    def work(self) -> int:
        return self.batches * (6 if self.is_large else 1)


def _teach(course: _Course, report: Callable[[int], object]) -> TrainedNetwork:
    """Start from the built-in network of its size that suits the examples best."""
    tables = [each.table for profile in builtins() for each in profile._networks().values()]
    tables = [each for each in tables if network_of(each).layout == course.layout]
    allowed = [each for each in tables if course.is_large or not network_of(each).is_large]
    sized = [each for each in tables if network_of(each).is_large == course.is_large]
    start = min(sized, key=lambda table: bits_of_examples(course.taught[:CURVE_STEPS], table))
    watched = course.held_back[:CURVE_STEPS]
    curve = [bits_of_examples(watched, start)]

    def watch(network: Network, batches: int) -> None:
        curve.append(bits_of_examples(watched, network.to_table().tobytes()))
        report(batches * course.work // course.batches)

    rate = RATE * min(1, course.batches / FULL_RATE_BATCHES + 0.1)
    table = learn(network_of(start), course.taught, course.batches, rate, watch).to_table().tobytes()
    plain, *others = (bits_of_examples(course.held_back, each) for each in (b"", *allowed))
    held, before = sample_count(course.held_back), min(plain, *others)
    after = min(before, bits_of_examples(course.held_back, table))  # as the encoder's trial would have it
    points = tuple(bits / sample_count(watched) for bits in curve)
    return TrainedNetwork(
        table, Lesson(sample_count(course.taught), held, plain / held, before / held, after / held, points)
    )


def teach_networks(
    examples: Mapping[int, Examples], threads: int | None, report: Reporter | None
) -> list[TrainedNetwork]:
    """A small and a large one for each layout that has enough examples."""
    courses = []
    for layout, found in sorted(examples.items()):
        taught, held_back = found.parted()
        if len(taught) >= MIN_STEPS and len(held_back):
            courses += [_Course(layout, is_large, taught, held_back) for is_large in (True, False)]
    total = sum(course.work for course in courses)
    return list(
        ordered_map(lambda course: _teach(course, lambda work: report and report(work / total)), courses, threads)
    )
