// Folds the kernel's `with_link` over a site's links. They are written out, since compilers leave such a loop a loop.
#import shared/pairs/topology
#import shared/pairs/wiring/lattice

fn if_linked(sum: Sum, link: Link) -> Sum {
    if link.neighbour == NONE {
        return sum;
    }
    return with_link(sum, link);
}

fn along(sum: Sum, site: Site, axis: u32) -> Sum {
    if axis >= AXES {
        return sum;
    }
    return if_linked(if_linked(sum, link_back(site, axis)), link_on(site, axis));
}

fn over_links(variable: u32, start: Sum) -> Sum {
    let site = site_of(variable);
    return along(along(along(start, site, 0u), site, 1u), site, 2u);
}
