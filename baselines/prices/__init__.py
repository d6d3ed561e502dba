"""The paper's λ: the prices of buffered bits that balance infinite buffers."""
