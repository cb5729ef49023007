"""Where drawn channels come from: a generator each, and the streams that they are drawn on."""
