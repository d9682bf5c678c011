"""Reading a served controller's past steps, a page at a time."""

from collections.abc import Iterator

from mpc_service.client.records import Record, record_from_wire, signal_names
from mpc_service.client.transport import Transport
from mpc_service.runtime.rules import checked_number
from mpc_service.v1 import service_pb2 as pb


def past_steps(transport: Transport, name: str, last: int | None, after: int = 0) -> Iterator[Record]:
    """Oldest first, and none that is taken meanwhile. The arguments are those of `Service.history`."""
    controller = transport.controller(name)
    names = signal_names(controller)
    after = checked_number("after", after) if after else 0
    if last is not None:
        after = max(after, controller.sequence - checked_number("last", last))
    for page in transport.pages("ListHistory", pb.ListHistoryRequest(name=name, after_sequence=after)):
        yield from (record_from_wire(each, names) for each in page.records if each.move.sequence <= controller.sequence)
        if page.records and page.records[-1].move.sequence >= controller.sequence:
            return
