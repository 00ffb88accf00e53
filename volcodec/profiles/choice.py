"""Which profile's tables a block is coded with, and how its decoder finds them again."""

from collections.abc import Mapping

import numpy as np

from volcodec.arrays import Array
from volcodec.coders import owner_of_table
from volcodec.coders.interface import Counts
from volcodec.errors import CorruptStreamError
from volcodec.profiles.profile import ID_BYTES, Profile, builtin, builtins
from volcodec.wire import Bytes, Reader, Writer, deflate, inflate, require

IN_HEADER, IN_BLOCK = b"", b"\0"  # a table reference that is not a profile's id
PRICE_MARGIN = 1.5  # the saving is only estimated, from a sample


class Chooser:
    """Picks tables for the blocks of one stream. Threads may share it.

    A built-in profile that the user names is always used. A user's own competes with the built-in
    ones, and must also pay for its tables' place in the header, shared among `unit_count` units.
    """

    def __init__(self, profile: Profile | None, unit_count: int) -> None:
        named = [each for each in builtins() if profile is not None and each.id == profile.id]
        self.own = None if named else profile
        self.candidates = named or [*builtins(), *([self.own] if self.own else [])]
        self.unit_count = unit_count
        self.embedded: dict[str, Array] = {}
        self.header_is_closed = False

    def close_header(self) -> dict[str, Array]:
        """The user's tables chosen so far. No others will be."""
        self.header_is_closed = True
        return self.embedded

    def _bits(self, profile: Profile, counts: Counts) -> float:
        total = 0.0
        for name, table_counts in counts.items():
            if (table := profile._table(name)) is None:
                return float("inf")
            total += owner_of_table(name).ideal_bits(name, table_counts, table) or 0.0
            if profile is self.own and not self.header_is_closed:
                total += PRICE_MARGIN * 8 * profile._stored_bytes(name) / self.unit_count
            elif profile is self.own and name not in self.embedded:
                return float("inf")
        return total

    def for_encoder(self, name: str) -> Array:
        tables = (profile._table(name) for profile in (self.own or self.candidates[0], builtin("generic")))
        return next(table for table in tables if table is not None)

    def choose(self, head: Writer, counts: Counts, sampled_one_in: int | None = None) -> list[Array]:
        best = self.candidates[0]
        if len(self.candidates) > 1:
            best = min(self.candidates, key=lambda profile: self._bits(profile, counts))
        tables = {name: table for name in counts if (table := best._table(name)) is not None}
        if sampled_one_in:
            bits, fields, fitted = _fit_to_block(counts, sampled_one_in, tables)
            if bits < self._bits(best, counts):
                head.blob(IN_BLOCK)
                head.raw(fields)
                return fitted
        if best is self.own:
            self.embedded.update(tables)
        head.blob(IN_HEADER if best is self.own else bytes.fromhex(best.id))
        return list(tables.values())


def _fit_to_block(
    counts: Counts, sampled_one_in: int, fallbacks: Mapping[str, Array]
) -> tuple[float, Bytes, list[Array]]:
    """Tables for this block alone, their fields, and the bits that both would take."""
    fields, bits, tables = Writer(), 0.0, []
    for name, estimate in counts.items():
        coder, seen = owner_of_table(name), estimate // sampled_one_in
        tables.append(coder.build_table(name, seen, fallbacks[name]))
        fields.blob(deflate(tables[-1].tobytes()))
        # A table flatters the sample that it was fitted to by about one nat per count (Akaike).
        bits += (coder.ideal_bits(name, estimate, tables[-1]) or 0.0) + np.count_nonzero(seen) * (sampled_one_in - 1)
    return bits + 8 * len(fields.data), fields.data, tables


class Finder:
    def __init__(self, embedded: Mapping[str, Array]) -> None:
        self.embedded = embedded

    def find(self, head: Reader, sizes: Mapping[str, int]) -> list[Array]:
        reference = bytes(head.raw(head.uint(ID_BYTES)))
        if reference == IN_BLOCK:
            inline = [np.frombuffer(inflate(head.blob(), size), np.uint8) for size in sizes.values()]
            require([table.size for table in inline] == list(sizes.values()), "a table is too short")
            return inline
        profile_id = reference.hex()
        profile = next((each for each in builtins() if each.id == profile_id), None)
        if profile_id and profile is None:
            raise CorruptStreamError(f"the built-in profile {profile_id} is unknown to this volcodec; upgrade it")
        tables = []
        for name, size in sizes.items():
            table = self.embedded.get(name) if profile is None else profile._table(name)
            require(table is not None and table.size == size, f"the table {name} is missing")
            assert table is not None
            tables.append(table)
        return tables
