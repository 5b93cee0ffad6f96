from benchmarks.papers import activeset, farsa, hybrid, ipm, spg
from benchmarks.support import hardware, parser

folder = parser("Regenerate the main experiment of every paper.").parse_args().data
print(hardware())
for paper in (spg, hybrid, farsa, activeset, ipm):
    paper.main(folder)
