"""The twelve queries as an SVG: a dot for each contestant, on a logarithmic scale."""

import math

from .peers import SPARK, TRINO
from .speed import Result

LEFT, TOP, ROW, DECADE = 110, 50, 24, 120
TICKS = ["0.1 ms", "1 ms", "10 ms", "100 ms", "1 s", "10 s"]
MARKS = {
    "By hand": 'r="7" fill="none" stroke="#444" stroke-width="1.5"',
    "elastigres": 'r="4.5" fill="#0072b2"',
    TRINO: 'r="4.5" fill="#cc79a7"',
    SPARK: 'r="4.5" fill="#e69f00"',
}


def draw(results: list[Result]) -> str:
    width, bottom = LEFT + DECADE * len(TICKS) - DECADE // 2, TOP + ROW * len(results)
    parts = [f'<rect width="{width}" height="{bottom + 25}" fill="white"/>']
    for number, (name, mark) in enumerate(MARKS.items()):
        x = LEFT + 110 * number
        parts.append(f'<circle cx="{x}" cy="18" {mark}/><text x="{x + 12}" y="22">{name}</text>')
    for number, tick in enumerate(TICKS):
        x = LEFT + DECADE * number
        parts.append(f'<path d="M{x} {TOP - 12}V{bottom - 6}" stroke="#ddd"/>')
        parts.append(f'<text x="{x}" y="{bottom + 10}" text-anchor="middle">{tick}</text>')
    for number, result in enumerate(results):
        y = TOP + ROW * number
        parts.append(f'<text x="10" y="{y + 4}">{result.query.name}</text>')
        times = {name: showing.best for name, showing in result.peers.items()}
        times |= {"By hand": min(result.by_hand), "elastigres": min(result.product)}
        for name, mark in MARKS.items():
            if math.isfinite(times.get(name, math.inf)):
                across = LEFT + DECADE * (math.log10(times[name]) + 1)
                parts.append(f'<circle cx="{across:.0f}" cy="{y}" {mark}/>')
    style = f'width="{width}" height="{bottom + 25}" font-family="sans-serif" font-size="13"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {style}>', *parts, "</svg>\n"])
