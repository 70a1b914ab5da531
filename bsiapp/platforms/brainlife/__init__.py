"""`--brainlife`: from Brainlife's config.json to a BIDS tree, and from the results to product.json."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bsiapp.bids.paths import json_text, read_json, write_atomically
from bsiapp.common.errors import UsageError
from bsiapp.dataset.finding import Dataset
from bsiapp.dataset.ledger import Ledger
from bsiapp.record.standing import Standing
from bsiapp.study.results.view import Results, current_results

from .config import command_options, typed_columns
from .inputs import scan_tree, write_tree
from .product import describe_results, message


def run_brainlife(config_file: Path, main: Callable[[Sequence[str]], int]) -> int:
    """Make `bids`, `output` and product.json beside `config_file`. `main` is bsiapp's command.

    The status is 0 once any participant has results: after any other, Brainlife shows and archives nothing.
    """
    folder = config_file.absolute().parent
    bids, output, product = folder / "bids", folder / "output", folder / "product.json"
    try:
        config = read_json(config_file, UsageError)
        tree = scan_tree(config_file, config)
        ungrouped = write_tree(bids, tree, typed_columns(config, tree))
    except UsageError as error:
        write_atomically(product, json_text({"brainlife": [message("error", str(error))], "results": []}))
        raise
    options, group_status = list(command_options(config)), 0
    status = main([str(bids), str(output), "participant", *options])
    finished, others = dict[str, Results](), dict[str, Standing]()
    if status in (0, 1, 18):
        dataset = Dataset.open(bids, output=output)
        finished, others = current_results(Ledger(dataset, output).standings(list(tree))[0], dataset.schedule)
    if len(finished) > 1:
        group_status = main([str(bids), str(output), "group", *options, "--participant-label", *tree])
    results = describe_results(list(tree), finished, others, ungrouped, status, group_status)
    write_atomically(product, json_text(results))
    return 0 if finished else status or 1
