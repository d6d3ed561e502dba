"""Values computed by a separate implementation. Rates are good to about 0.2%, λ to 0.002."""

# Changes to femto.
NETWORKS = {
    "femto": {},
    "pico": {"relay_power_dbm": 30},
    "strong direct link": {"ue_relay_db": [-13, -12], "ue_bs_db": [-10, -49]},
    "backhaul bottleneck": {"ue_relay_db": [-13, -12], "ue_bs_db": [-22, -49], "relay_bs_db": -45},
    "three users": {
        "ue_relay_db": [-5, -9, -14],
        "ue_bs_db": [-38, -42, -30],
        "relay_bs_db": -3,
        "relay_power_dbm": 24,
    },
}
# (network, protocol): λ, paper optimum, ceiling
TUNING = {
    ("femto", "odba"): ((-0.58, -0.7856), 3.4094, 3.4094),
    ("femto", "nodba"): ((-0.3942, -0.241), 4.4035, 4.4035),
    ("femto", "round-robin"): (None, 2.5929, 3.8921),
    ("pico", "odba"): ((-0.6923, -0.6634), 4.4373, 4.4373),
    ("pico", "nodba"): ((-0.4987, -0.3381), 5.3963, 5.3963),
    ("pico", "round-robin"): (None, 2.7816, 5.789),
    ("strong direct link", "odba"): ((-0.693, -0.8573), 7.1782, 7.1782),
    ("strong direct link", "nodba"): ((0.371, -0.1709), 9.9256, 10.4518),
    ("strong direct link", "round-robin"): (None, 5.9172, 6.7782),
    ("backhaul bottleneck", "odba"): ((-0.0002, -0.244), 3.8988, 3.8988),
    ("backhaul bottleneck", "nodba"): ((9.6045, -0.0349), 0.6303, 0.7625),
    ("backhaul bottleneck", "round-robin"): (None, 3.8537, 4.0873),
    ("three users", "odba"): ((-0.587, -0.7042), 4.1735, 4.1735),
    ("three users", "nodba"): ((-0.1873, -0.1918), 6.1215, 6.1215),
    ("three users", "round-robin"): (None, 3.8085, 4.7316),
}
# (network, protocol, UL buffer, DL buffer): the optimum, and the rates of `paper` and `priced`
FINITE = {
    ("femto", "odba", 2, 2): (2.2097, 1.828, 2.1467),
    ("femto", "odba", 5, 5): (2.8833, 2.4736, 2.8021),
    ("femto", "odba", 10, 10): (3.2216, 3.186, 3.2055),
    ("femto", "odba", 20, 20): (3.3437, 3.3174, 3.3211),
    ("femto", "odba", 50, 50): (3.3956, 3.3767, 3.3772),
    ("femto", "nodba", 2, 2): (2.552, 0.6947, 2.5056),
    ("femto", "nodba", 5, 5): (3.3904, 2.7765, 3.3455),
    ("femto", "nodba", 10, 10): (3.9571, 3.774, 3.9259),
    ("femto", "nodba", 20, 20): (4.2431, 4.1932, 4.2218),
    ("femto", "nodba", 50, 50): (4.3661, 4.3319, 4.3378),
    ("pico", "odba", 10, 10): (4.1305, 4.0628, 4.1225),
    ("pico", "nodba", 10, 10): (4.5183, 4.138, 4.3634),
    ("strong direct link", "odba", 10, 10): (7.1636, 7.1601, 7.1606),
    ("strong direct link", "nodba", 10, 10): (10.4499, 9.3343, 10.4499),
    ("three users", "odba", 6, 12): (3.9603, 3.9347, 3.9541),
    ("three users", "nodba", 6, 12): (5.3568, 4.6645, 5.3227),
}
# (correlation, CSI delay) on femto NODBA: a planner's rate and its gap, each with a 95% margin
MEMORY = {
    (0.9, 0): (3.7922, 0.0026, 0.0051, 0.0009),
    (0.99, 0): (3.7158, 0.0083, 0.0156, 0.0048),
    (0.9, 1): (3.6212, 0.0029, 0.0097, 0.0013),
}
_BUSY = {"ul_arrivals": 0.8, "dl_arrivals": 0.8}
_LARGE_PACKETS = NETWORKS["three users"] | {
    "ul_buffer": 6,
    "dl_buffer": 12,
    "ul_arrivals": [0.5, 0.3, 0.2],
    "dl_arrivals": [0.4, 0.9, 0.8],
    "packet_size": 2,
}
# Protocol, changes to femto, headroom, and the mean delays of `backpressure` and `hops`
TRAFFIC = [
    ("traffic-nodba", {}, 2.1932, (4.314, 3.574)),
    ("traffic-nodba", _BUSY, 1.3707, (11.231, 7.446)),
    ("traffic-odba", {}, 1.4695, (7.294, 4.658)),
    ("traffic-nodba", _LARGE_PACKETS, 1.7064, (7.918, 6.861)),
]
