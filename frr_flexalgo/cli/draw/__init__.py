"""The `draw` command: pictures of the network as an HTML page, SVG or DOT.

`command` has `survey` turn an analysis into a `model.Drawing`, which has no coordinates. `dot`
writes that for Graphviz. For the other formats, `layout` places the nodes, `curves` places the
links and their labels, and `svg` draws them. `page` puts one SVG for each algorithm into
`page.html`, with `page.js` to highlight the path or tree that the reader picks.
"""
