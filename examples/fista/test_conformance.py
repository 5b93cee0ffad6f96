from l1core_conformance import conformance_tests

test_conformance = conformance_tests("fista")
