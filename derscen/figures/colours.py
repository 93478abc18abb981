"""The colours of the figures and of the report's charts. Importing them does not load Matplotlib."""

# Okabe and Ito's palette, which stays distinct with any colour vision.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, INK = "#8C8C8C", "#222222"
PALETTE = (VERMILION, ORANGE, GREEN, PURPLE, SKY, BLUE)
METHOD_COLOURS = {
    "sddp": BLUE,
    "deterministic": ORANGE,
    "hedged": PURPLE,
    "passive": GREY,
    "hindsight": GREEN,
}
