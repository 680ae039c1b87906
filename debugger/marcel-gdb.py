"""Commands for gdb that show Marcel's threads, also those that have no kernel thread.

The library describes its own layout (marcel-rs/src/debugger.rs). This script only reads: it writes
no register and calls no function, so it works on a core file and cannot harm a live process. To show
a suspended thread, an unwinder tells gdb that it is the caller of some kernel thread's innermost
frame, and a frame filter hides that one.
"""

import bisect
import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import gdb

RECORD = "marcel_debug_record"
VERSION = 1
WORD = 8
# A list that seems longer was being moved when the process stopped.
LONGEST_LIST = 1 << 22
# These would take a suspended thread's frames for those of the kernel thread beneath.
RESUMING = "advance call continue finish jump nexti ni return run signal si stepi until"

# The bubbles around something, outermost first, each with the index of the entry that leads to it.
BubblePath = tuple[tuple[int, int], ...]


def read(address: int, size: int = WORD) -> int:
    memory = gdb.selected_inferior().read_memory(address, size)
    return int.from_bytes(bytes(memory), "little")


def as_word(number: int) -> gdb.Value:
    return gdb.Value(number).cast(
        gdb.selected_inferior().architecture().integer_type(64, False)
    )


def register(frame: "gdb.Frame | gdb.PendingFrame", name: str) -> int:
    return int(frame.read_register(name)) % (1 << 8 * WORD)


class Layout:
    """What the library says of itself."""

    def __init__(self) -> None:
        if not gdb.selected_inferior().threads():
            raise gdb.GdbError("There is no process and no core file.")
        try:
            question = f"with language c -- output/x (unsigned long) &{RECORD}"
            record = int(gdb.execute(question, to_string=True), 16)
        except gdb.error:
            raise gdb.GdbError(
                "Marcel is not loaded in this process, or gdb has not found its library: "
                "see `info sharedlibrary`."
            ) from None
        version, text, size = (read(record + index * WORD) for index in range(3))
        if version != VERSION:
            raise gdb.GdbError(
                f"This script reads version {VERSION} of Marcel's record, and the library has "
                f"{version}. Use the script that came with the library."
            )
        if not text:
            raise gdb.GdbError(
                "Marcel is loaded, but has not started a team or a thread."
            )
        lines = bytes(gdb.selected_inferior().read_memory(text, size)).decode()
        self.values = dict(line.split("=", 1) for line in lines.splitlines())
        self.library = gdb.solib_name(record)

    def __getitem__(self, name: str) -> int:
        return int(self.values[name])

    def names(self, name: str) -> list[str]:
        return self.values[name].split("|")

    def field(self, address: int, name: str, size: int = WORD) -> int:
        return read(address + self[name], size)

    def items(self, address: int, name: str) -> range:
        """The addresses of the items of a vector in the structure at `address`."""
        start, count = (
            self.field(address, f"{name}.{part}") for part in ("start", "len")
        )
        if count > LONGEST_LIST:
            raise gdb.MemoryError(f"{name} has {count} items")
        stride = self[f"{name}.stride"]
        return range(start, start + count * stride, stride)

    def listed(self, owner: str, name: str) -> list[int]:
        """The pointers in a list that each process has for itself, and not from its parent."""
        box = read(self[f"{owner}.pointer"])
        generation = read(self[f"{owner}.generation"], 4)
        if not box or self.field(box, f"{owner}.made_in", 4) != generation:
            return []
        items = self.items(box + self[f"{owner}.value"], f"{owner}.{name}")
        return [read(item) for item in items]


@dataclass(eq=False)
class MarcelThread:
    id: int
    awaits: str | None
    # 0 until it has started.
    thread_pointer: int
    # Where it was last suspended.
    stack_pointer: int
    # The carrier that runs it or last did, unless it is an ordinary pthread for now.
    carrier: int
    path: BubblePath = ()
    kernel_thread: gdb.InferiorThread | None = None

    def state(self) -> str:
        if not self.thread_pointer:
            return "not started"
        if self.awaits:
            return f"waiting for {self.awaits}"
        return "running" if self.kernel_thread else "ready"

    def bubbles(self) -> str:
        return "/".join(str(bubble) for bubble, _ in self.path) or "-"

    def indices(self) -> str:
        return "/".join(str(index) for _, index in self.path) or "-"

    def title(self) -> str:
        where = (
            f", bubble {self.bubbles()}, index {self.indices()}" if self.path else ""
        )
        under = (
            f", on gdb's thread {self.kernel_thread.num}" if self.kernel_thread else ""
        )
        return f"Marcel thread {self.id} ({self.state()}{where}{under})"


@contextlib.contextmanager
def selection_kept() -> Iterator[None]:
    thread, level = gdb.selected_thread(), gdb.selected_frame().level()
    try:
        yield
    finally:
        if thread.is_valid():
            thread.switch()
            for frame in itertools.islice(
                frames_from(gdb.newest_frame()), level, level + 1
            ):
                frame.select()


def frames_from(frame: gdb.Frame | None) -> Iterator[gdb.Frame]:
    while frame:
        yield frame
        frame = frame.older()


class Census:
    """Every thread of the stopped process."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.kernel_threads = gdb.selected_inferior().threads()
        self.by_address: dict[int, MarcelThread] = {}
        self.callers: list[MarcelThread] = []
        self.paths: dict[int, BubblePath] = {}
        self.carrier_of: dict[int, int] = {}
        # The start and end of each stack that Marcel has made, and its thread or its purpose.
        self.stacks: list[tuple[int, int, MarcelThread | str]] = []
        try:
            for carrier in self.layout.listed("carriers", "all"):
                self.add_carrier(carrier)
            for root in self.layout.listed("forest", "roots"):
                if read(root):
                    self.add_bubble(root + layout["bubble.in_arc"], ())
            for address in list(self.by_address):
                if local := layout.field(address, "position.pointer"):
                    position = local + layout["position.value"]
                    self.add_unattached(layout.field(position, "position.bubble"))
        except (gdb.MemoryError, IndexError, RecursionError) as error:
            print(
                f"Some threads may be missing: Marcel's lists are changing or damaged ({error})."
            )
        self.stacks.sort(key=lambda stack: stack[0])
        self.threads = sorted(
            self.by_address.values(), key=lambda it: (not it.path, it.path, it.id)
        )
        self.by_tls = {
            it.thread_pointer: it for it in self.threads if it.thread_pointer
        }
        for kernel_thread in self.kernel_threads:
            if thread := self.occupant(kernel_thread):
                thread.kernel_thread = kernel_thread

    def add_thread(self, address: int) -> MarcelThread:
        layout, awaits = self.layout, None
        if address not in self.by_address:
            if (
                layout.field(address, "thread.state", 4)
                >= layout["state.first_waiting"]
            ):
                awaits = layout.names("reasons")[
                    layout.field(address, "thread.reason", 1)
                ]
                if awaited := layout.field(address, "thread.awaited"):
                    awaits += f" at {awaited:#x}"
            context = address + layout["thread.context"]
            self.by_address[address] = MarcelThread(
                layout.field(address, "thread.id"),
                awaits,
                layout.field(context, "context.thread_pointer"),
                layout.field(context, "context.stack_pointer"),
                layout.field(address, "thread.carrier"),
            )
        return self.by_address[address]

    def add_carrier(self, carrier: int) -> None:
        layout = self.layout
        self.carrier_of[layout.field(carrier, "carrier.kernel_thread", 4)] = carrier
        base = layout.field(carrier, "carrier.side_stack")
        start, end = base + layout["side_stack.start"], base + layout["side_stack.end"]
        self.stacks += [(base, start, "signals"), (start, end, "scheduling")]
        if caller := layout.field(carrier, "carrier.caller"):
            self.callers.append(self.add_thread(caller))
        if tenant := layout.field(carrier, "carrier.tenant"):
            thread = self.add_thread(tenant)
            top = layout.field(carrier, "carrier.stack_top")
            size = (
                layout.field(carrier, "carrier.stack_size") + layout["stack.own_frames"]
            )
            if thread.thread_pointer:
                self.stacks.append((top - size, top, thread))

    def add_bubble(self, bubble: int, around: BubblePath) -> None:
        layout = self.layout
        self.paths[bubble] = around
        entries = layout.items(bubble, "bubble.entries")
        for index, entry in enumerate(entries[: layout.field(bubble, "bubble.len")]):
            here = (*around, (layout.field(bubble, "bubble.id"), index))
            if thread := layout.field(entry, "entry.thread"):
                self.add_thread(thread + layout["thread.in_arc"]).path = here
            if inner := layout.field(entry, "entry.inner"):
                self.add_bubble(inner + layout["bubble.in_arc"], here)

    def add_unattached(self, bubble: int) -> None:
        """Adds a nested team that its parent does not list, as happens in a wide nest."""
        layout = self.layout
        if bubble and bubble not in self.paths:
            parent = layout.field(bubble, "bubble.parent") + layout["bubble.in_arc"]
            self.add_unattached(parent)
            step = (
                layout.field(parent, "bubble.id"),
                layout.field(bubble, "bubble.index"),
            )
            self.add_bubble(bubble, (*self.paths[parent], step))

    def occupant(self, kernel_thread: gdb.InferiorThread) -> MarcelThread | None:
        """The thread on whose stack a kernel thread is.

        The runtime's own notes, and then the thread pointer, change before the stack does. So they
        count only on the stack of one of the program's pthreads, whose bounds are unknown.
        """
        kernel_thread.switch()
        frame = gdb.newest_frame()
        stack_pointer = register(frame, self.layout.values["registers.stack_pointer"])
        named = self.by_tls.get(
            register(frame, self.layout.values["registers.thread_pointer"])
        )
        below = bisect.bisect(self.stacks, stack_pointer, key=lambda stack: stack[0])
        if below and stack_pointer < self.stacks[below - 1][1]:
            owner = self.stacks[below - 1][2]
            if isinstance(owner, MarcelThread):
                return owner
            return named if owner == "signals" else None
        if named in self.callers:
            return named
        carrier = self.carrier_of.get(kernel_thread.ptid[1])
        leaving = (it for it in self.callers if it.carrier == carrier and not it.awaits)
        return next(leaving, named)

    def choose(self, words: list[str]) -> list[MarcelThread]:
        if not self.threads:
            raise gdb.GdbError("Marcel has no thread in this process now.")
        if words in ([], ["all"]):
            return self.threads
        by_id = {str(thread.id): thread for thread in self.threads}
        for word in words:
            if word not in by_id:
                raise gdb.GdbError(
                    f"There is no Marcel thread {word}: see `marcel threads`."
                )
        return [by_id[word] for word in words]

    @contextlib.contextmanager
    def visit(self, thread: MarcelThread) -> Iterator[gdb.Frame]:
        """Shows gdb a started thread's frames, and gives the innermost that is the program's."""
        if thread.kernel_thread:
            thread.kernel_thread.switch()
            yield self.outside_marcel(gdb.newest_frame())
            return
        # gdb takes thread-local variables from the selected kernel thread.
        home = (
            it for it in self.kernel_threads if pthread_of(it) == thread.thread_pointer
        )
        next(home, self.kernel_threads[0]).switch()
        with Graft(self.layout, thread) as innermost:
            yield self.outside_marcel(innermost)

    def outside_marcel(self, innermost: gdb.Frame) -> gdb.Frame:
        """The program's frame that has called the runtime, or else the innermost."""

        def is_marcel(frame: gdb.Frame) -> bool:
            if self.layout.library:
                return gdb.solib_name(frame.pc()) == self.layout.library
            return (
                (frame.name() or "")
                .lstrip("<")
                .startswith(("marcel", "GOMP_", "__kmpc_"))
            )

        # A plain thread sleeps in the C library, or in a function that was inlined into Marcel.
        frames = list(itertools.islice(frames_from(innermost), 64))
        start = next((at for at, frame in enumerate(frames) if is_marcel(frame)), None)
        if start is None or any(is_programs(frame) for frame in frames[:start]):
            return innermost
        is_inner = (frame for frame in frames[start:] if not is_marcel(frame))
        return next(filter(is_programs, is_inner), innermost)


def is_programs(frame: gdb.Frame) -> bool:
    """Whether a frame is neither the C library's nor that of Rust's standard library."""
    library = gdb.solib_name(frame.pc()) or ""
    name = (frame.name() or "").lstrip("<")
    return "/libc.so" not in library and not name.startswith(
        ("core::", "std::", "alloc::")
    )


def pthread_of(kernel_thread: gdb.InferiorThread) -> int | None:
    """The thread pointer by which gdb finds a kernel thread's thread-local variables."""
    try:
        return int.from_bytes(kernel_thread.handle(), "little")
    except RuntimeError:
        return None


@dataclass
class FrameId:
    sp: gdb.Value
    pc: gdb.Value


class Graft:
    """While it is entered, a suspended thread is the caller of the innermost real frame."""

    present: "Graft | None" = None
    # What gdb asks of an unwinder and of a frame filter.
    name, enabled, priority = "marcel", True, 1000

    def __init__(self, layout: Layout, thread: MarcelThread) -> None:
        self.thread_pointer = thread.thread_pointer
        self.host = gdb.selected_thread()
        saved = layout.names("registers.saved")
        self.registers = {
            name: read(thread.stack_pointer + index * WORD)
            for index, name in enumerate(saved)
        }
        self.registers[layout.values["registers.stack_pointer"]] = (
            thread.stack_pointer + len(saved) * WORD
        )
        is_inline = (
            it.type() == gdb.INLINE_FRAME for it in frames_from(gdb.newest_frame())
        )
        self.level = sum(1 for _ in itertools.takewhile(bool, is_inline))

    def __enter__(self) -> gdb.Frame:
        Graft.present = self
        gdb.frame_unwinders.insert(0, self)
        gdb.frame_filters[self.name] = self
        # The host may be in `main`.
        self.past_main = gdb.parameter("backtrace past-main")
        gdb.set_parameter("backtrace past-main", True)
        gdb.invalidate_cached_frames()
        frames = itertools.islice(frames_from(gdb.newest_frame()), self.level + 1, None)
        return next(frames, gdb.newest_frame())

    def __exit__(self, *_: object) -> None:
        Graft.present = None
        gdb.frame_unwinders.remove(self)
        del gdb.frame_filters[self.name]
        gdb.set_parameter("backtrace past-main", self.past_main)
        gdb.invalidate_cached_frames()

    def __call__(self, pending_frame: gdb.PendingFrame) -> "gdb.UnwindInfo | None":
        if pending_frame.level() > self.level or gdb.selected_thread() != self.host:
            return None
        # gdb gives up on a stack whose caller lies below its callee.
        info = pending_frame.create_unwind_info(
            FrameId(as_word(WORD), pending_frame.read_register("pc"))
        )
        for name, value in self.registers.items():
            info.add_saved_register(name, as_word(value))
        return info

    def filter(self, frames: Iterator[Any]) -> Iterator[Any]:
        if gdb.selected_thread() != self.host:
            return frames
        return (it for it in frames if it.inferior_frame().level() > self.level)


def describe(frame: gdb.Frame) -> str:
    line = frame.find_sal()
    place = f" at {line.symtab.filename}:{line.line}" if line.symtab else ""
    return f"{frame.name() or hex(frame.pc())}{place}"


def apply(words: list[str], command: str) -> None:
    with census() as found:
        chosen = found.choose(words)
        for thread in chosen:
            print(f"\n{thread.title()}:")
            if not thread.thread_pointer:
                print("It has no stack yet.")
                continue
            try:
                with found.visit(thread) as frame:
                    frame.select()
                    is_own = pthread_of(gdb.selected_thread()) == thread.thread_pointer
                    if (
                        not is_own
                        and command != "backtrace"
                        and "$marcel_tls" not in command
                    ):
                        print(
                            "Its thread-local variables are right only through $marcel_tls."
                        )
                    gdb.execute(f"with may-call-functions off -- {command}")
            except gdb.error as error:
                if len(chosen) == 1:
                    raise gdb.GdbError(str(error)) from None
                print(error)


@contextlib.contextmanager
def census() -> Iterator[Census]:
    if any(thread.is_running() for thread in gdb.selected_inferior().threads()):
        raise gdb.GdbError("Some threads are running. Stop them with `interrupt -a`.")
    layout = Layout()
    if Graft.present:
        raise gdb.GdbError("`marcel apply` cannot run another `marcel` command.")
    with selection_kept():
        yield Census(layout)


class MarcelCommand(gdb.Command):
    """Show Marcel's threads, also those that wait without a kernel thread."""

    def __init__(self) -> None:
        super().__init__("marcel", gdb.COMMAND_STACK, gdb.COMPLETE_NONE, True)

    def invoke(self, argument: str, from_tty: bool) -> None:
        raise gdb.GdbError(
            "Use `marcel threads`, `marcel backtrace` or `marcel apply`."
        )


class MarcelThreads(gdb.Command):
    """List Marcel's threads, with their bubbles and states.
    Usage: marcel threads [ID...]
    Bubbles are given from the outermost in. In a team, an index is the OpenMP thread number.
    "On" is gdb's number for the kernel thread under a thread, if it has one."""

    def __init__(self) -> None:
        super().__init__("marcel threads", gdb.COMMAND_STACK, gdb.COMPLETE_NONE)

    def invoke(self, argument: str, from_tty: bool) -> None:
        rows = [["Id", "Bubble", "Index", "On", "State", "Frame"]]
        with census() as found:
            for thread in found.choose(argument.split()):
                under = str(thread.kernel_thread.num) if thread.kernel_thread else "-"
                row = [
                    str(thread.id),
                    thread.bubbles(),
                    thread.indices(),
                    under,
                    thread.state(),
                ]
                rows.append([*row, self.frame(found, thread)])
        widths = [max(map(len, column)) for column in zip(*rows)]
        for row in rows:
            print("  ".join(map(str.ljust, row, widths)).rstrip())

    @staticmethod
    def frame(found: Census, thread: MarcelThread) -> str:
        if not thread.thread_pointer:
            return ""
        try:
            with found.visit(thread) as frame:
                return describe(frame)
        except gdb.error as error:
            return f"<{error}>"


class MarcelBacktrace(gdb.Command):
    """Print the backtraces of some of Marcel's threads, or of all.
    Usage: marcel backtrace [ID...]"""

    def __init__(self) -> None:
        super().__init__("marcel backtrace", gdb.COMMAND_STACK, gdb.COMPLETE_NONE)

    def invoke(self, argument: str, from_tty: bool) -> None:
        apply(argument.split(), "backtrace")


class MarcelApply(gdb.Command):
    """Run a command in the frame from which a thread has called the runtime.
    Usage: marcel apply ID|all COMMAND
    The command may only look, as `info locals`, `print` and `backtrace -full` do."""

    def __init__(self) -> None:
        super().__init__("marcel apply", gdb.COMMAND_STACK, gdb.COMPLETE_NONE)

    def invoke(self, argument: str, from_tty: bool) -> None:
        words = argument.split()
        if len(words) < 2:
            raise gdb.GdbError("Usage: marcel apply ID|all COMMAND")
        if words[1] != "f" and any(
            name.startswith(words[1]) for name in RESUMING.split()
        ):
            raise gdb.GdbError(
                "`marcel apply` only looks at a thread, and cannot run it."
            )
        apply(words[:1], argument.split(maxsplit=1)[1])


class MarcelTls(gdb.Function):
    """Return the copy of a thread-local variable that belongs to the thread in view.
    Usage: $marcel_tls(VARIABLE)
    gdb itself may give that of the pthread whose kernel thread it is on."""

    def __init__(self) -> None:
        super().__init__("marcel_tls")

    def invoke(self, *values: gdb.Value) -> gdb.Value:
        layout, theirs = Layout(), pthread_of(gdb.selected_thread())
        if len(values) != 1 or values[0].address is None or theirs is None:
            raise gdb.GdbError(
                "Usage: $marcel_tls(VARIABLE), where gdb can print VARIABLE"
            )
        if Graft.present:
            ours = Graft.present.thread_pointer
        else:
            ours = register(
                gdb.newest_frame(), layout.values["registers.thread_pointer"]
            )
        address = int(values[0].address)
        # A variable lies at a fixed distance below the thread pointer, or else in a library's block.
        pairs = [(theirs, ours)] if address < theirs else []
        own_blocks = self.blocks(layout, ours)
        for module, block in self.blocks(layout, theirs).items():
            if block <= address:
                pairs.append((block, own_blocks.get(module, 0)))
        start, own = min(pairs, key=lambda pair: abs(address - pair[0]), default=(0, 0))
        if not own:
            raise gdb.GdbError(
                "The thread has not used that library's thread-local variables."
            )
        return as_word(own + address - start).cast(values[0].address.type).dereference()

    @staticmethod
    def blocks(layout: Layout, thread_pointer: int) -> dict[int, int]:
        """glibc's vector has two words for each module, and its length before the first."""
        vector = layout.field(thread_pointer, "tls.vector")
        modules = range(1, read(vector - 2 * WORD) + 1)
        blocks = {module: read(vector + 2 * WORD * module) for module in modules}
        return {
            module: at for module, at in blocks.items() if 0 < at < (1 << 8 * WORD) - 1
        }


MarcelCommand()
MarcelThreads()
MarcelBacktrace()
MarcelApply()
MarcelTls()
