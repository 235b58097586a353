"""No module imports itself by way of others, even from inside a function."""

from graphlib import TopologicalSorter

import grimp


def test_imports_form_no_circle():
    """Imports for type annotations alone never run, so they do not count."""
    graph = grimp.build_graph("mpo", exclude_type_checking_imports=True, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # a circle raises, with its members
    assert order.index("mpo.model.stage") < order.index("mpo.solvers.splitting")
