"""The `draw` command: the network as a page, SVG or DOT.

`survey` turns an analysis into the nodes, links and layers of `model`, which have no coordinates.
`ways` has the next hops that `explain` finds between them. `layout` places the nodes, `curves` the
links, and `labels` shortens the names.

`dot`, `svg` and `as_json` write one `model.Drawing`. `atlas` is the data of the page, which shows
every algorithm and class, and `page` joins it with the files of `web`, whose tour is in `main.js`.
For `--serve`, `follower` keeps up with the source, and `server` answers the page's requests.
"""
