// A listed graph's links are a loop already.
#import shared/pairs/links/graph
