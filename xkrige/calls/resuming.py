"""Whether a call may take the filled-in method of a store, in place of a new fit."""

from functools import partial

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.calls.early_defaults import could_have_filled_in
from xkrige.calls.krige_call import KrigeCall
from xkrige.calls.request import check_method
from xkrige.errors import InputError, warn
from xkrige.io.metadata import Document, recorded_options, recorded_request
from xkrige.methods.base import Method
from xkrige.methods.composite import leaves_of, with_each_leaf
from xkrige.models.serialization import decode


def method_to_resume_with(
    stored: Document, call: KrigeCall, arranged: ArrangedSamples
) -> Method | None:
    """The method in a store's record, if it was filled in from this request and these samples."""
    if not _has_same_samples(stored, arranged):
        return None
    try:
        method = decode(stored.get("method"))
        stored_request = recorded_request(stored)
        if not isinstance(method, Method):
            return None
        method = with_each_leaf(method, partial(_with_regressor_of, call.request.method))
        check_method(method, call.job)
    except InputError:  # It has a class that is not defined here, or was made for another job.
        return None
    if stored_request is None:
        is_same_request = could_have_filled_in(call.method_request, method, arranged)
    else:
        is_same_request = stored_request == call.method_request
    return method if is_same_request else None


def _with_regressor_of(requested: Method, stored: Method) -> Method:
    """A store only describes its regressor, so the call's own must be the one that it describes."""
    if stored._regressor is None:
        return stored
    for leaf in leaves_of(requested):
        if leaf._regressor is not None and leaf._regressor.rebuilt() == stored._regressor:
            return stored._with_regressor(leaf._regressor.rebuilt())
    raise InputError("The store was begun with another regressor.")


def _has_same_samples(stored: Document, arranged: ArrangedSamples) -> bool:
    return (
        stored.get("fingerprint", {}).get("samples") == arranged.fingerprint
        and stored.get("samples") == arranged.summary()
        and stored.get("sample_options") == recorded_options(arranged.request.table)
    )


def warn_if_request_is_unknown(
    stored: Document, call: KrigeCall, method: Method, store_name: str
) -> None:
    """A store without a request may have been begun by another call, so its method is named."""
    if recorded_request(stored) is None and method != call.request.method:
        warn(
            f"{store_name!r} was begun by an earlier xkrige, whose defaults may differ. Its own "
            f"method is being used: {method!r}. To fit afresh, replace it with overwrite=True."
        )
