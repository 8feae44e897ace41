"""What takes part in a run."""

from dataclasses import dataclass, field

from .cluster import Cluster
from .peers import Peer
from .postgres import Database
from .server import Product


@dataclass
class Stage:
    product: Product
    cluster: Cluster
    reference: Database
    runs: int
    peers: list[Peer] = field(default_factory=list)
