package tildev2;

import java.nio.ByteBuffer;

/** The k best hits so far: higher scores first, and equal ones by ascending id. */
final class BestHits {
  // A heap with the worst hit on top. Scores are positive, so they order as their bits do.
  private final long[] keys;
  private final int[] documents;
  private final int[] tieRanks;
  private int size;

  BestHits(int k, int[] tieRanks) {
    keys = new long[k];
    documents = new int[k];
    this.tieRanks = tieRanks;
  }

  /** No lower score can still get in. */
  float threshold() {
    return size < keys.length ? 0 : Float.intBitsToFloat((int) (keys[0] >>> 32));
  }

  void offer(int document, float score) {
    long key = (long) Float.floatToRawIntBits(score) << 32 | (Integer.MAX_VALUE - tieRanks[document]);
    if (size < keys.length) {
      int at = size++;
      for (int parent; at > 0 && keys[parent = (at - 1) >> 1] > key; at = parent) {
        move(parent, at);
      }
      keys[at] = key;
      documents[at] = document;
    } else if (key > keys[0]) {
      replaceWorst(key, document);
    }
  }

  private void replaceWorst(long key, int document) {
    int at = 0;
    for (int child = 1; child < size; at = child, child = 2 * child + 1) {
      if (child + 1 < size) {
        child += (int) ((keys[child + 1] - keys[child]) >>> 63);
      }
      if (keys[child] >= key) {
        break;
      }
      move(child, at);
    }
    keys[at] = key;
    documents[at] = document;
  }

  private void move(int from, int to) {
    keys[to] = keys[from];
    documents[to] = documents[from];
  }

  /** The documents as int32, in no order, and then their scores as float32. */
  byte[] toBytes() {
    ByteBuffer hits = Common.buffer(new byte[8 * size]);
    for (int n = 0; n < size; n++) {
      hits.putInt(4 * n, documents[n]).putInt(4 * (size + n), (int) (keys[n] >>> 32));
    }
    return hits.array();
  }
}
